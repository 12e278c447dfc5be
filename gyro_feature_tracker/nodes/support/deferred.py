"""A Trigger service whose work another thread does, so that no frame waits for it."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from ...errors import InputError


def offer_deferred(node: Node, name: str, start: Callable[[], Future[str]]) -> None:
    """Each request calls `start`. The reply is its job's text, or the error that the job raised."""
    service: Any = node.create_service(Trigger, name, lambda _, response: response)
    send = service.send_response

    def reply(job: Future[str], header: Any) -> None:
        error = job.exception()
        text = str(error) if isinstance(error, InputError) else f"a bug ({error!r:.100}); please report it"
        send(Trigger.Response(success=error is None, message=text if error else job.result()), header)

    # Jazzy's events executor cannot await in a service, so the reply is taken over where it would be sent.
    service.send_response = lambda _, header: start().add_done_callback(lambda job: reply(job, header))
