"""What importing, labelling and transcribing share: finding speech, telling voices apart, and timing words."""
