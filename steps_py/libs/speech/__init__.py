"""What importing, labelling and transcribing share: finding speech, grouping voices, and timing words."""
