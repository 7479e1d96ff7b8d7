"""What a recorder or a codec did to the sound, which no fixed response can have done."""
