#ifndef HEMAP_BEHAVIOR_TREE__VIA_POSES_HPP_
#define HEMAP_BEHAVIOR_TREE__VIA_POSES_HPP_

#include <string>

#include "nav2_behavior_tree/plugins/action/remove_passed_goals_action.hpp"

namespace hemap_behavior_tree
{

/// Nav2's RemovePassedGoals in bt_navigator's frames. Nav2's own takes them only from its ports.
class RemovePassedViaPoses : public nav2_behavior_tree::RemovePassedGoals
{
public:
  RemovePassedViaPoses(const std::string & name, const BT::NodeConfiguration & config)
  : RemovePassedGoals(name, withFrames(config)) {}

  static BT::PortsList providedPorts()
  {
    return {
      BT::InputPort<Goals>("input_goals", "The via-poses, then the goal"),
      BT::OutputPort<Goals>("output_goals", "Those that are still ahead"),
      BT::InputPort<double>("radius", 0.25, "Metres within which a via-pose is passed"),
    };
  }

private:
  static BT::NodeConfiguration withFrames(BT::NodeConfiguration config)
  {
    const auto node = config.blackboard->get<rclcpp::Node::SharedPtr>("node");
    for (const auto * name : {"global_frame", "robot_base_frame"}) {
      config.input_ports[name] = node->get_parameter(name).as_string();
    }
    return config;
  }
};

}  // namespace hemap_behavior_tree

#endif  // HEMAP_BEHAVIOR_TREE__VIA_POSES_HPP_
