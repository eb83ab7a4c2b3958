"""Sources of facts about a panel: keys, desktops, idleness, light, heat and sleep."""
