"""The paper's algorithm: diffusion posterior sampling, alternated with Adam on psi."""
