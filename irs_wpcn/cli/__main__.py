"""`python -m irs_wpcn.cli`."""

from irs_wpcn.cli import main

raise SystemExit(main())
