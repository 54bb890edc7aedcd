"""Files that a library unpacks: NumPy, MATLAB, EDF, TDMS, spreadsheets and Parquet."""
