"""Where, among a log's auctions, a mechanism or a change gains and loses."""
