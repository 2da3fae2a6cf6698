"""The jobs as Prefect deployments, and their runs on its server."""

import hashlib
import re
from uuid import UUID

import pandas as pd
from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.schedules import CronSchedule
from prefect.states import Cancelled, Crashed, Pending

from domain.config import Workspace
from flows.live.timetable import Job

OVERTAKEN = "A later run does this one's work."


class Deployments:
    def __init__(self, workspace: Workspace) -> None:
        name = re.sub(r"\W+", "-", workspace.folder.name, flags=re.ASCII)[:40]
        self._tag = f"{name}-{hashlib.sha256(bytes(workspace.folder)).hexdigest()[:4]}"
        self._client = get_client(sync_client=True)
        self._jobs: list[Job] = []
        self._ids: dict[str, UUID] = {}

    def apply(self, jobs: list[Job]) -> None:
        """Make the server's deployments these. One that was paused there stays paused."""
        if jobs == self._jobs:
            return
        client = self._client
        own = filters.DeploymentFilter(tags=filters.DeploymentFilterTags(all_=[self._tag]))
        before = {d.name: d for d in client.read_deployments(deployment_filter=own)}
        ids = {}
        for job in jobs:
            name = f"{job.name} ({self._tag})"
            schedules = (CronSchedule(cron=cron, timezone=job.zone) for cron in job.crons)
            ids[job.name] = client.create_deployment(
                client.create_flow_from_name(job.flow.name),
                name,
                schedules=[DeploymentScheduleCreate(schedule=s) for s in schedules],
                parameters=job.parameters,
                description=job.flow.description,
                tags=["flexbid", self._tag],
                paused=name in before and before[name].paused,
            )
        for deployment in before.values():
            if deployment.id not in ids.values():
                client.delete_deployment(deployment.id)
        if not self._jobs:
            _end_orphans(client, own)
        self._jobs, self._ids = jobs, ids

    def forget(self) -> None:
        """The server may come back without them."""
        self._jobs = []

    def requested(self) -> set[str]:
        """The jobs that someone has started by hand."""
        due = _due(self._client, list(self._ids.values()))
        wanted = {run.deployment_id for run in due if not run.auto_scheduled}
        return {name for name, deployment_id in self._ids.items() if deployment_id in wanted}

    def claim(self, job: Job) -> FlowRun | None:
        """The newest run that is due, or else a new one. None while the deployment is paused."""
        deployment_id = self._ids[job.name]
        client = self._client
        due = _due(client, [deployment_id])
        for late in due[:-1]:
            client.set_flow_run_state(late.id, Cancelled(message=OVERTAKEN), force=True)
        if due:
            client.set_flow_run_state(due[-1].id, Pending(), force=True)
            return client.read_flow_run(due[-1].id)
        deployment = client.read_deployment(deployment_id)
        if deployment.paused or not any(s.active for s in deployment.schedules):
            return None
        return client.create_flow_run_from_deployment(deployment_id, state=Pending())


def _due(client: SyncPrefectClient, ids: list[UUID]) -> list[FlowRun]:
    now = pd.Timestamp.now("UTC").to_pydatetime()
    return list(client.get_scheduled_flow_runs_for_deployments(ids, now))  # type: ignore[arg-type]


def _end_orphans(client: SyncPrefectClient, own: filters.DeploymentFilter) -> None:
    types = filters.FlowRunFilterStateType(any_=[StateType.PENDING, StateType.RUNNING])
    begun = filters.FlowRunFilter(state=filters.FlowRunFilterState(type=types))
    for run in client.read_flow_runs(deployment_filter=own, flow_run_filter=begun):
        client.set_flow_run_state(run.id, Crashed(message="Its process ended."), force=True)
