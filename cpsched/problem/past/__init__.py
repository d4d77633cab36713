"""What has happened since an earlier plan, in the terms of today's problem."""
