"""Private: functions of mean zero, from scores or conditional distributions, and a test of that."""
