"""What every layer needs: users' mistakes, safe writing, and the limits of this machine."""
