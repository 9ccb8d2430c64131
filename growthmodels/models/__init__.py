"""The public classes: thin, documented fronts for the functions of the other packages."""
