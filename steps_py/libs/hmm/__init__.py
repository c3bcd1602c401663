"""HMM states, their trees and mixtures, and forced alignment: what synthesis and training both need."""
