"""What a greedy pass decided about an ad. Prices are derived from these, and the Auction page shows them."""

ENTERS = 0
GROWS = 1
REPLACES = 2
COVERED = 3
NO_SPACE = 4
ENDS_PASS = 5
AT_CAP = 6
TOO_WEAK = 7
NO_SPACE_TO_REPLACE = 8
ALREADY_SHOWN = 9
