"""Every numerical result of arXiv:2412.07844, computed anew."""
