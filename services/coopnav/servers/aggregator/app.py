"""The FastAPI application."""

import asyncio

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from coopnav.runtime.feed import Feed
from coopnav.runtime.store import Store
from coopnav.servers.aggregator import anchors, cem, jobs, map_page, operations, stations, stream, tracks, vehicles
from coopnav.servers.aggregator.guard import Guard
from coopnav.servers.aggregator.problems import PROBLEM_RESPONSES, answer_with_problems

ROUTERS = (
    vehicles.router,
    tracks.router,
    stream.router,
    anchors.router,
    stations.router,
    cem.router,
    jobs.router,
    map_page.router,
    operations.router,
)


def create_app(store: Store, stopping: asyncio.Event | None = None) -> FastAPI:
    """`stopping` ends the open streams."""
    app = FastAPIOffline(
        title="coopnav",
        version="1",
        summary="Positions of a fleet, with their uncertainty",
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
        responses=PROBLEM_RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.store, app.state.stopping = store, stopping or asyncio.Event()
    app.state.feed = Feed(store, stream.event_of)
    app.add_middleware(Guard, store=store)
    answer_with_problems(app)
    for router in ROUTERS:
        app.include_router(router)
    return app
