"""GMM-HMMs on disk: mixtures, trees and transition models."""
