"""An ordinary Faust app, run as a script, that prints what Faust commits when its agents go wrong."""

import asyncio
import json
import os
import sys

import faust
from faust.types import TP


async def main(url, prefix, folder):
    app = faust.App(
        prefix,
        broker=url,
        datadir=folder,
        value_serializer="raw",
        web_enabled=False,
        topic_disable_leader=True,
        broker_commit_interval=0.1,
        loop=asyncio.get_running_loop(),
    )
    cases = {name: app.topic(f"{prefix}.{name}") for name in ("raises", "take", "undelivered", "skips")}
    cases["undecodable"] = app.topic(f"{prefix}.undecodable", value_serializer="json")
    refusing = app.topic(f"{prefix}.refusing")

    @app.agent(cases["raises"])
    async def raises(stream):
        async for _ in stream:
            raise OSError

    @app.agent(cases["take"])
    async def take(stream):
        async for _ in stream.take(3, within=5):
            raise OSError

    @app.agent(cases["undelivered"])
    async def undelivered(stream):
        async for _ in stream:
            await refusing.send(value=b"x" * 1000)

    @app.agent(cases["undecodable"])
    async def undecodable(stream):
        async for _ in stream:
            pass

    unfinished = []

    @app.agent(cases["skips"])
    async def skips(stream):
        async for event in stream.noack().events():
            if event.message.offset == 1:
                await app.consumer.commit()
                unfinished.append(event)
            else:
                await stream.ack(event)

    await app.start()
    for _ in range(100):
        await asyncio.sleep(0.1)
        committed = await app.consumer._thread.call_thread(committed_offsets, app, cases)
        if all(committed.values()) and committed["skips"] == 3:
            break
    print(json.dumps({"committed": committed, "web_bind": app.conf.web_bind}), flush=True)
    os._exit(0)


async def committed_offsets(app, cases):
    consumer = app.consumer._thread._ensure_consumer()
    return {name: await consumer.committed(TP(topic.get_topic_name(), 0)) for name, topic in cases.items()}


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
