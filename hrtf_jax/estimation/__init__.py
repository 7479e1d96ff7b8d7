"""The core: from a sound still take to an estimate, in the stages that docs/stages.md lists."""
