#ifndef HEMAP_BEHAVIOR_TREE__ACTIONS_HPP_
#define HEMAP_BEHAVIOR_TREE__ACTIONS_HPP_

#include <string>
#include <vector>

#include "geometry_msgs/msg/pose_stamped.hpp"
#include "hemap_behavior_tree/inspection_action.hpp"
#include "hemap_interfaces/action/next_region.hpp"
#include "hemap_interfaces/action/pick_waypoint.hpp"
#include "hemap_interfaces/action/take_look.hpp"
#include "hemap_interfaces/action/way_home.hpp"

namespace hemap_behavior_tree
{

using Goals = std::vector<geometry_msgs::msg::PoseStamped>;

/// Begins a step.
class NextRegion : public InspectionAction<hemap_interfaces::action::NextRegion>
{
public:
  NextRegion(const std::string & name, const BT::NodeConfiguration & config)
  : InspectionAction(name, "hemap/next_region", config) {}

  static BT::PortsList providedPorts()
  {
    return portsWith({BT::OutputPort<std::string>("region", "The region to inspect")});
  }

  BT::NodeStatus on_success() override
  {
    setOutput("region", result_.result->region);
    return BT::NodeStatus::SUCCESS;
  }
};

/// Fails when the step is over.
class PickWaypoint : public InspectionAction<hemap_interfaces::action::PickWaypoint>
{
public:
  PickWaypoint(const std::string & name, const BT::NodeConfiguration & config)
  : InspectionAction(name, "hemap/pick_waypoint", config) {}

  static BT::PortsList providedPorts()
  {
    return portsWith(
      {
        BT::InputPort<std::string>("region", "The region to look in"),
        BT::OutputPort<Goals>("goals", "The via-poses, then the waypoint"),
        BT::OutputPort<bool>("glance", "Whether the look there needs no settling"),
        BT::OutputPort<bool>("go_on", "Whether the next choice needs no result of it"),
      });
  }

  void on_tick() override
  {
    if (!getInput("region", goal_.region)) {
      throw BT::RuntimeError("PickWaypoint needs a region");
    }
  }

  BT::NodeStatus on_success() override
  {
    setOutput("goals", result_.result->goals);
    setOutput("glance", result_.result->glance);
    setOutput("go_on", result_.result->go_on);
    return result_.result->goals.empty() ? BT::NodeStatus::FAILURE : BT::NodeStatus::SUCCESS;
  }
};

/// Fails when no way is left to try.
class WayHome : public InspectionAction<hemap_interfaces::action::WayHome>
{
public:
  WayHome(const std::string & name, const BT::NodeConfiguration & config)
  : InspectionAction(name, "hemap/way_home", config) {}

  static BT::PortsList providedPorts()
  {
    return portsWith({BT::OutputPort<Goals>("goals", "The via-poses, then the start")});
  }

  BT::NodeStatus on_success() override
  {
    setOutput("goals", result_.result->goals);
    return result_.result->goals.empty() ? BT::NodeStatus::FAILURE : BT::NodeStatus::SUCCESS;
  }
};

/// Succeeds when the detector has tested a frame from where the robot stands.
class TakeLook : public InspectionAction<hemap_interfaces::action::TakeLook>
{
public:
  TakeLook(const std::string & name, const BT::NodeConfiguration & config)
  : InspectionAction(name, "hemap/take_look", config) {}

  static BT::PortsList providedPorts()
  {
    return portsWith(
      {
        BT::InputPort<bool>("glance", false, "Do not let the robot settle"),
        BT::InputPort<bool>("go_on", false, "Do not wait for the detector"),
        BT::OutputPort<double>("coverage", "The cleared share of the surface"),
        BT::OutputPort<int>("findings", "How many objects have been found"),
      });
  }

  void on_tick() override
  {
    getInput("glance", goal_.glance);
    getInput("go_on", goal_.go_on);
  }

  BT::NodeStatus on_success() override
  {
    setOutput("coverage", static_cast<double>(result_.result->coverage));
    setOutput("findings", static_cast<int>(result_.result->findings));
    return BT::NodeStatus::SUCCESS;
  }
};

}  // namespace hemap_behavior_tree

#endif  // HEMAP_BEHAVIOR_TREE__ACTIONS_HPP_
