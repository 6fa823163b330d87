"""Photon physics: kinematics, lines, materials and scattering."""
