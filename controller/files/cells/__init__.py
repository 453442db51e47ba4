"""From bytes on a disk to cells, numbers and times, whichever market they are from."""
