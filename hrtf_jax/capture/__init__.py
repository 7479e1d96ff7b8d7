"""This plays and records. All that this leaves behind is folders of takes."""
