"""Every shipped case: live where R has the packages, and otherwise from its golden output."""

from crosscheck.testing import case_tests

test_agreement_with_r = case_tests()
