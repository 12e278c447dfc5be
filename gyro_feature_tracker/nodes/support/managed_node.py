"""A node that a lifecycle manager can start and stop, and that a user can pause."""

from functools import partial
from typing import Any

from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn  # type: ignore[attr-defined]
from rclpy.node import Node
from std_srvs.srv import Trigger


class ManagedNode(LifecycleNodeMixin, Node):  # type: ignore[misc]
    """It has no lifecycle until `offer_control`: a request that came while it compiled would time out."""

    def __init__(self, name: str) -> None:
        Node.__init__(self, name)
        self._is_active = self._is_paused = False

    @property
    def is_running(self) -> bool:
        """Whether inputs are worked on."""
        return self._is_active and not self._is_paused

    @property
    def state(self) -> str:
        """`paused`, or that of the lifecycle."""
        return "paused" if self._is_paused else self._state_machine.current_state[1]

    def reset(self) -> None:
        """Forget everything."""
        raise NotImplementedError

    def offer_control(self, *, autostart: bool) -> None:
        """Create the lifecycle's services, `~/pause` and `~/resume`."""
        LifecycleNodeMixin.__init__(self)
        service = self._service_change_state
        service.callback = partial(_refuse_if_invalid, service.callback)
        for name in ("pause", "resume"):
            self.create_service(Trigger, f"~/{name}", partial(self._on_pause, name == "pause"))
        if autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        """Begin to work on the inputs."""
        self._is_active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        """Pass them over."""
        self._is_active = False
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        """As `~/reset`."""
        self.reset()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        """The process stays until a signal ends it."""
        return self.on_deactivate(state)

    def _on_pause(self, is_paused: bool, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._is_paused = is_paused
        response.success, response.message = True, f"{self.get_name()} is {self.state}"
        return response


def _refuse_if_invalid(change_state: Any, request: Any, response: Any) -> Any:
    """On Jazzy, a transition that the state does not have would end the process."""
    try:
        return change_state(request, response)
    except RuntimeError:
        response.success = False
        return response
