"""The experiments of the five papers, each as steps that lead to tables. Start at table.py."""
