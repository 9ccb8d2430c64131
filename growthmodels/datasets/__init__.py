"""Seven published data sets, in long format."""

from growthmodels.datasets.loaders import BundledData, load

dental = BundledData("dental")
dogs = BundledData("dogs")
hake = BundledData("hake")
mice = BundledData("mice")
orange = BundledData("orange")
phosphate = BundledData("phosphate")
ramus = BundledData("ramus")

__all__ = ["dental", "dogs", "hake", "load", "mice", "orange", "phosphate", "ramus"]
