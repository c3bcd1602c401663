"""Units other than triphones: biphones and diphones, and the Initials and Finals of Mandarin."""
