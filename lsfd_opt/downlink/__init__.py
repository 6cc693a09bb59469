"""The downlink: SINR and station powers, through the dual uplink."""
