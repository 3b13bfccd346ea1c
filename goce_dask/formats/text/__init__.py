"""What readers and writers share: archives, numbers, dates, columns, tables and XML."""
