"""Six published data sets, in long format: dental, dogs, hake, mice, phosphate and ramus."""

from growthmodels.datasets.loaders import BundledData, load

dental = BundledData("dental")
dogs = BundledData("dogs")
hake = BundledData("hake")
mice = BundledData("mice")
phosphate = BundledData("phosphate")
ramus = BundledData("ramus")

__all__ = ["dental", "dogs", "hake", "load", "mice", "phosphate", "ramus"]
