"""Pictures that physics draws of a record, and the search for the number of cavities."""
