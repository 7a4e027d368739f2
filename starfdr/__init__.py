"""starfdr"""
