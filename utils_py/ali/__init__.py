"""Speech with the times of its phones, from Kaldi or from other aligners."""
