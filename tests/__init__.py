import os

# As the command does, and before NumPy is imported: sums that are split among threads round differently.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
