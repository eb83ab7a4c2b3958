"""The inputs that affect a panel's brightness: keys, activity, display, night mode and sensors."""
