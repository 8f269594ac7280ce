"""Satellite-based augmentation (EGNOS, WAAS, MSAS and others) on L1, by RTCA DO-229."""
