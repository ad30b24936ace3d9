"""Meteor-M HRPT frames and the MSU-MR scans in them."""
