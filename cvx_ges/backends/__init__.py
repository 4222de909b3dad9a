"""Private: HiGHS, Clarabel and SCIP. Nothing else imports them."""
