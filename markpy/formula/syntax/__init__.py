"""Reads a formula's text into trees and terms. Nothing here runs it."""
