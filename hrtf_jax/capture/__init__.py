"""Playing and recording. All that this leaves behind is folders of takes."""
