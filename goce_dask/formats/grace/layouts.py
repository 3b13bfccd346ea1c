"""JPL's record layouts: each product's fields in their order, and the file type that its header gives."""

from dataclasses import dataclass

from goce_dask.chunked.grace_variables import Field, Product, product_of

# No classic header is known for IMU1A.
_FILE_TYPES = {
    "kbr1a gps1a gps1b": ("ipGFD1XF", 1),
    "acc1a act1a ahk1a ahk1b": ("ipACC1AF", 4),
    "acc1b act1b ach1b": ("ipACC1BF", 8),
    "sca1b qsa1b qks1b qcp1b": ("ipSCA1BF", 6),
    "gnv1b gni1b": ("ipGNV1BF", 5),
    "vkb1b vcm1b vgn1b vgb1b vgo1b vsl1b": ("ipXXXVOF", 9),
    "sca1a": ("ipSCA1AF", 3),
    "kbr1b": ("ipKBR1BF", 7),
    "pci1a": ("ipPCI1AF", 24),
    "clk1a clk1b": ("ipCLK1BF", 17),
    "uso1b": ("ipOSCFQF", 11),
    "tim1a tim1b": ("ipTIM1XF", 23),
    "thr1a thr1b": ("ipTHR1XF", 16),
    "mag1a mag1b": ("ipMAG1XF", 15),
    "mas1a mas1b": ("ipMAS1XF", 22),
    "tnk1a tnk1b": ("ipTNK1XF", 18),
    "ihk1a ihk1b": ("ipIHK1XF", 20),
    "gnv1a": ("ipGNV1AF", 2),
    "plt1a": ("ipPLT1AF", 27),
    "imu1a": ("", 0),
    "ilg1a": ("ipILG1XF", 21),
}


@dataclass(frozen=True)
class Layout(Product):
    label: str = ""
    number: int = 0

    @property
    def fixed_in_text(self) -> tuple[Field, ...]:
        """The magnetometer's text has the satellite before `time_ref`."""
        fixed = self.fixed
        return (*fixed[:2], fixed[3], fixed[2], *fixed[4:]) if self.label == "ipMAG1XF" else fixed


def layout_of(product: str, satellite: str) -> Layout:
    """Raises KeyError for a product that is not supported."""
    fields = vars(product_of(product, satellite))
    label, number = next(kind for products, kind in _FILE_TYPES.items() if product in products.split())
    return Layout(**fields, label=label, number=number)
