// Prints the controller's status, and the learner's answer to a goal with an unknown method.
// It uses rcl with the C++ types, as rclcpp does, because the ROS wheels have no rclcpp.

#include <rcl/error_handling.h>
#include <rcl/rcl.h>
#include <rcl_action/rcl_action.h>

#include <cstdlib>
#include <iostream>

#include <cmz_safe_control_interfaces/action/learn_safe_gain.hpp>
#include <cmz_safe_control_interfaces/msg/status.hpp>
#include <rosidl_typesupport_cpp/action_type_support.hpp>
#include <rosidl_typesupport_cpp/message_type_support.hpp>

using cmz_safe_control_interfaces::action::LearnSafeGain;
using cmz_safe_control_interfaces::msg::Status;

static void check(rcl_ret_t code)
{
  if (code != RCL_RET_OK) {
    std::cerr << rcl_get_error_string().str << std::endl;
    std::exit(1);
  }
}

int main(int argc, char ** argv)
{
  auto allocator = rcl_get_default_allocator();
  auto init_options = rcl_get_zero_initialized_init_options();
  check(rcl_init_options_init(&init_options, allocator));
  auto context = rcl_get_zero_initialized_context();
  check(rcl_init(argc, argv, &init_options, &context));
  auto node = rcl_get_zero_initialized_node();
  auto node_options = rcl_node_get_default_options();
  check(rcl_node_init(&node, "client", "", &context, &node_options));

  auto statuses = rcl_get_zero_initialized_subscription();
  auto latched = rcl_subscription_get_default_options();
  latched.qos.durability = RMW_QOS_POLICY_DURABILITY_TRANSIENT_LOCAL;
  auto status_type = rosidl_typesupport_cpp::get_message_type_support_handle<Status>();
  check(rcl_subscription_init(&statuses, &node, status_type, "status", &latched));

  auto learner = rcl_action_get_zero_initialized_client();
  auto client_options = rcl_action_client_get_default_options();
  auto action_type = rosidl_typesupport_cpp::get_action_type_support_handle<LearnSafeGain>();
  check(rcl_action_client_init(&learner, &node, action_type, "learn_safe_gain", &client_options));

  auto events = rcl_get_zero_initialized_wait_set();
  check(rcl_wait_set_init(&events, 3, 0, 0, 3, 0, 0, &context, allocator));
  auto wait_until = [&](auto done) {
    while (!done()) {
      check(rcl_wait_set_clear(&events));
      check(rcl_wait_set_add_subscription(&events, &statuses, nullptr));
      check(rcl_action_wait_set_add_action_client(&events, &learner, nullptr, nullptr));
      auto code = rcl_wait(&events, RCL_MS_TO_NS(100));
      check(code == RCL_RET_TIMEOUT ? RCL_RET_OK : code);
    }
  };

  Status status;
  wait_until([&] {return rcl_take(&statuses, &status, nullptr, nullptr) == RCL_RET_OK;});
  std::cout << "mode: " << status.mode << std::endl;

  wait_until([&] {
    bool available = false;
    check(rcl_action_server_is_available(&node, &learner, &available));
    return available;
  });
  int64_t sequence;
  rmw_request_id_t header;
  LearnSafeGain::Impl::SendGoalService::Request goal;
  LearnSafeGain::Impl::SendGoalService::Response receipt;
  goal.goal_id.uuid.fill(1);
  goal.goal.method = "guessing";
  check(rcl_action_send_goal_request(&learner, &goal, &sequence));
  wait_until([&] {return rcl_action_take_goal_response(&learner, &header, &receipt) == RCL_RET_OK;});

  LearnSafeGain::Impl::GetResultService::Request request;
  LearnSafeGain::Impl::GetResultService::Response answer;
  request.goal_id = goal.goal_id;
  check(rcl_action_send_result_request(&learner, &request, &sequence));
  wait_until([&] {return rcl_action_take_result_response(&learner, &header, &answer) == RCL_RET_OK;});
  std::cout << answer.result.cause << ": " << answer.result.message << std::endl;

  check(rcl_wait_set_fini(&events));
  check(rcl_action_client_fini(&learner, &node));
  check(rcl_subscription_fini(&statuses, &node));
  check(rcl_node_fini(&node));
  check(rcl_shutdown(&context));
  check(rcl_context_fini(&context));
}
