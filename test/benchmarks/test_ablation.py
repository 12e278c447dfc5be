from gyro_feature_tracker.benchmarks.tracking import ablation
from gyro_feature_tracker.benchmarks.tracking.bare_scenes import colonnade
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Imu, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation


def test_among_columns_the_bearing_alone_holds_the_yaw_of_a_biased_gyro():
    scenario = Scenario(
        camera(320, 200), 3.0, 15.0, motions.pan(0.5), colonnade(), Imu(bias=(0, 0, 0.02)), Imaging(noise=2)
    )
    simulation = Simulation(scenario)
    readings, bearing = list(simulation.readings()), ablation.Variant("", {"tracker.edge_features": False})
    with_it, without = (
        ablation.yaw_error(each.run(simulation.recording(), readings, Settings())[1].poses, simulation.truth().poses)
        for each in (bearing, ablation.NO_EDGES)
    )
    assert with_it < without / 3
