"""What a wheeled robot needs of a site: its floor, its regions and the patches in view."""
