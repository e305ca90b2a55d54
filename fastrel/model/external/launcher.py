"""What `mpiexec` and `srun` put in the environment of a rank, and a solver must not inherit.

A program that is linked with MPI would take itself for that rank, and Open MPI's `mpiexec` would refuse to start.
Names are listed, since the same prefixes hold the user's tuning. Those of the allocation stay for a solver's own
launcher, and a rank's number on its node stays for scripts that pick a GPU by it.
"""

import fnmatch
import re
from collections.abc import Mapping


def _any_of(patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(map(fnmatch.translate, patterns.split())))


_MEMBERSHIP = _any_of("""
    PMI_FD PMI_PORT PMI_ID PMI_JOBID PMI_RANK PMI_SIZE PMI_SPAWNED PMI_HOSTNAME
    PMI_CONTROL_* PMI_SHARED_SECRET PMI_LOCAL_SIZE PMI_UNIVERSE_SIZE

    PMIX_ID PMIX_NAMESPACE PMIX_RANK PMIX_HOSTNAME PMIX_VERSION PMIX_SERVER_* PMIX_DSTORE_*
    PMIX_*_MODULE PMIX_BFROP_* PMIX_SECURITY_MODE PMIX_PARAM_FILE_PASSED

    OMPI_COMM_WORLD_RANK OMPI_*_SIZE OMPI_*APP_CTX* OMPI_FIRST_RANKS OMPI_COMMAND OMPI_ARGV OMPI_FILE_LOCATION
    OMPI_MCA_num_procs OMPI_MCA_initial_wdir OMPI_MCA_ess_base_* OMPI_MCA_orte_ess_* OMPI_MCA_orte_*_uri
    OMPI_MCA_orte_*_session_dir OMPI_MCA_orte_launch OMPI_MCA_orte_app_num OMPI_MCA_orte_num_nodes
    OMPI_MCA_orte_bound_at_launch OMPI_MCA_orte_precondition_transports PRTE_LAUNCHED

    HYDI_* HYDRA_BSTRAP_* HYDRA_LAUNCH_TYPE MPI_LOCALNRANKS
    I_MPI_HYDRA_UUID I_MPI_INFO_* I_MPI_PIN_INFO I_MPI_PIN_MAPPING

    SLURM_STEPID SLURM_STEP_* SLURM_SRUN_COMM_* SLURM_PMIX_MAPPING_SERV SLURM_PMIXP_*
""")

# A user may set these, but in a rank they hold the launcher's values.
_OVERWRITTEN = _any_of("OMPI_MCA_ess OMPI_MCA_pmix SLURM_CPU_BIND* SLURM_EXTERNAL_LAUNCHER")


def without_launcher(environment: Mapping[str, str]) -> dict[str, str]:
    kept = {name: value for name, value in environment.items() if not _MEMBERSHIP.match(name)}
    if len(kept) == len(environment):
        return kept
    return {name: value for name, value in kept.items() if not _OVERWRITTEN.match(name)}
