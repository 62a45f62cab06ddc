"""Result files, pictures and the HTML report."""
