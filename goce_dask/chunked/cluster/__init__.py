"""What a `distributed` cluster needs beyond threads: connecting, checking, watching and stopping."""
