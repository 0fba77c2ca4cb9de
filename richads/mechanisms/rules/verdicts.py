"""What a greedy pass decided about an ad. Prices are derived from these, and the Auction page shows them."""

# The kernels tell these three groups apart by their order.
ENTERS, GROWS, REPLACES = range(3)  # taken
COVERED = 3  # its advertiser has that much room already
NO_SPACE, ENDS_PASS, AT_CAP, TOO_WEAK, NO_SPACE_TO_REPLACE, ALREADY_SHOWN = range(4, 10)  # refused
