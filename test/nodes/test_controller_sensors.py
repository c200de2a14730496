"""The controller's process with a map, tf and a laser."""

import numpy as np
from cmz_safe_control_interfaces.msg import Step
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist, Vector3
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import SetBool
from visualization_msgs.msg import MarkerArray

from benchmarks.collision_monitor import our_nodes
from benchmarks.ground.base_topics import TopicPilot
from benchmarks.ground.bases import BUILDS, Base
from cmz_safe_control.simulation.examples import example_folder


def told(graph, reports, text, meanwhile=None):
    def found():
        own = (one for report in reports for one in report.status if "controller" in one.name)
        return next((one for one in own if text in one.message), None)

    return graph.wait_for(found, text, meanwhile=meanwhile)


def test_a_car_on_twists_stops_at_a_wall_is_drawn_and_docks_on_request(graph):
    base = Base(BUILDS["car"], pose=(-3.0, 1.0, 0.0))
    for command in our_nodes(base.build, graph.folder):
        graph.run(command)
    steps, drawings = graph.listen(Step, "step", True), graph.listen(MarkerArray, "markers", True)
    pilot = TopicPilot(graph.node, base, answers_odometry=True)
    pilot.connect()

    def drive_until(condition, what):
        def step():
            base.step(pilot(np.array([1.0, 0.1])))
            return steps and condition()

        graph.wait_for(step, what)

    drive_until(lambda: base.rates[0] > 0.9, "speed")
    assert abs(base.rates[1] / base.rates[0] - np.tan(0.1) / 0.35) < 0.05
    drive_until(lambda: base.gap() < 0.1 and base.rates[0] < 0.01 and steps[-1].limit, "the wall")
    assert not base.contacts
    drive_until(lambda: drawings[-1].markers[-1].text == "fence.scans.laser", "the markers")
    drawn = {marker.ns: marker for marker in drawings[-1].markers}
    assert len(drawn["footprint"].points) >= 5 <= len(drawn["swept_stop"].points)
    assert drawn["limit"].header.frame_id == "odom"

    assert graph.call(SetBool, "controller/dock", SetBool.Request(data=True)).success
    drive_until(lambda: "docking" in steps[-1].cause, "docking")
    assert steps[-1].mode != "certified" and 0 < steps[-1].input[0] <= 0.055


def test_a_missing_laser_another_map_another_publisher_and_a_dropped_field_are_told(graph):
    folder, reports = example_folder("warehouse"), graph.listen(DiagnosticArray, "/diagnostics")
    graph.start("controller", {"problem": folder / "problem.yaml", "command_type": "twist"})
    assert told(graph, reports, "nobody publishes /scan").level == DiagnosticStatus.ERROR
    served = OccupancyGrid(data=[0] * 6)
    served.info.width, served.info.height = 3, 2
    graph.publisher(OccupancyGrid, "map", latched=True).publish(served)
    told(graph, reports, "/map is not the certificate's map: it has 3 by 2 cells")
    graph.publisher(Twist, "command")
    assert told(graph, reports, "test also publishes on /command").level == DiagnosticStatus.ERROR
    nominal, sideways = graph.publisher(Twist, "nominal_command"), Twist(linear=Vector3(y=0.1))
    told(graph, reports, "has linear.y", lambda: nominal.publish(sideways))
