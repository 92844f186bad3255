#ifndef HEMAP_BEHAVIOR_TREE__INSPECTION_ACTION_HPP_
#define HEMAP_BEHAVIOR_TREE__INSPECTION_ACTION_HPP_

#include <algorithm>
#include <chrono>
#include <string>

#include "nav2_behavior_tree/bt_action_node.hpp"

namespace hemap_behavior_tree
{

/// A HEMaP action: it logs the server's error, and puts the code on the `error_code` port.
template<class ActionT>
class InspectionAction : public nav2_behavior_tree::BtActionNode<ActionT>
{
public:
  using Base = nav2_behavior_tree::BtActionNode<ActionT>;
  using Base::Base;

  static BT::PortsList portsWith(BT::PortsList ports)
  {
    ports.insert(BT::OutputPort<int>("error_code", "The code of the last failure"));
    return Base::providedBasicPorts(ports);
  }

  BT::NodeStatus on_aborted() override
  {
    const auto & result = *this->result_.result;
    RCLCPP_ERROR(
      this->node_->get_logger(), "%s: %s", this->name().c_str(), result.error_msg.c_str());
    this->setOutput("error_code", static_cast<int>(result.error_code));
    return BT::NodeStatus::FAILURE;
  }

  /// Nav2 would wait twice the whole `server_timeout` for a server that has died.
  void halt() override
  {
    const auto timeout = this->server_timeout_;
    this->server_timeout_ = std::min(timeout, std::chrono::milliseconds(1000));
    Base::halt();
    this->server_timeout_ = timeout;
  }

  /// Nav2's default is SUCCESS, after which the tree would use outputs that were never set.
  BT::NodeStatus on_cancelled() override {return BT::NodeStatus::FAILURE;}
};

}  // namespace hemap_behavior_tree

#endif  // HEMAP_BEHAVIOR_TREE__INSPECTION_ACTION_HPP_
