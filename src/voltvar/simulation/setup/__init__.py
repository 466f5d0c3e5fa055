"""What a run is given before its first step: the plan, the site and its DERs."""
