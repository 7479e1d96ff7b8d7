"""The published algorithm: diffusion posterior sampling, alternated with Adam on psi."""
