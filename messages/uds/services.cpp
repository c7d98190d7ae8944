#include "messages/uds/services.h"

#include <algorithm>

namespace canroute::uds {
namespace {

constexpr auto kServices = std::to_array<NamedCode>({
    {0x10, "DiagnosticSessionControl"},
    {0x11, "ECUReset"},
    {0x14, "ClearDiagnosticInformation"},
    {0x19, "ReadDTCInformation"},
    {0x22, "ReadDataByIdentifier"},
    {0x23, "ReadMemoryByAddress"},
    {0x24, "ReadScalingDataByIdentifier"},
    {0x27, "SecurityAccess"},
    {0x28, "CommunicationControl"},
    {0x29, "Authentication"},
    {0x2A, "ReadDataByPeriodicIdentifier"},
    {0x2C, "DynamicallyDefineDataIdentifier"},
    {0x2E, "WriteDataByIdentifier"},
    {0x2F, "InputOutputControlByIdentifier"},
    {0x31, "RoutineControl"},
    {0x34, "RequestDownload"},
    {0x35, "RequestUpload"},
    {0x36, "TransferData"},
    {0x37, "RequestTransferExit"},
    {0x38, "RequestFileTransfer"},
    {0x3D, "WriteMemoryByAddress"},
    {0x3E, "TesterPresent"},
    {0x83, "AccessTimingParameter"},
    {0x84, "SecuredDataTransmission"},
    {0x85, "ControlDTCSetting"},
    {0x86, "ResponseOnEvent"},
    {0x87, "LinkControl"},
});

constexpr auto kNegativeResponseCodes = std::to_array<NamedCode>({
    {0x10, "generalReject"},
    {0x11, "serviceNotSupported"},
    {0x12, "subFunctionNotSupported"},
    {0x13, "incorrectMessageLengthOrInvalidFormat"},
    {0x21, "busyRepeatRequest"},
    {0x22, "conditionsNotCorrect"},
    {0x24, "requestSequenceError"},
    {0x25, "noResponseFromSubnetComponent"},
    {0x31, "requestOutOfRange"},
    {0x33, "securityAccessDenied"},
    {0x34, "authenticationRequired"},
    {0x78, "requestCorrectlyReceivedResponsePending"},
    {0x7E, "subFunctionNotSupportedInActiveSession"},
    {0x7F, "serviceNotSupportedInActiveSession"},
    {0x88, "vehicleSpeedTooHigh"},
});

constexpr std::array<std::uint8_t, 13> kServicesWithSubFunction = {0x10, 0x11, 0x19, 0x27, 0x28, 0x29, 0x2C,
                                                                   0x31, 0x3E, 0x83, 0x85, 0x86, 0x87};
constexpr std::uint8_t kSuppressPositiveResponse = 0x80;

}  // namespace

std::span<const NamedCode> services() { return kServices; }
std::span<const NamedCode> negative_response_codes() { return kNegativeResponseCodes; }

std::string_view name_of(std::uint8_t code, std::span<const NamedCode> names) {
  const auto found = std::ranges::find(names, code, &NamedCode::code);
  return found == names.end() ? "" : found->name;
}

RequestHead::RequestHead(Bytes request) : size_(std::min(request.size(), bytes_.size())) {
  std::ranges::copy(request.first(size_), bytes_.begin());
}

bool RequestHead::suppresses_positive_response() const {
  return (bytes_[1] & kSuppressPositiveResponse) != 0 && std::ranges::count(kServicesWithSubFunction, service()) > 0;
}

std::size_t RequestHead::match_score(Bytes response) const {
  if (negative_code(response)) return response[1] == service() ? 1 : 0;
  if (response.empty() || response[0] != service() + kPositiveResponseOffset) return 0;
  std::size_t same = 1;
  while (same < std::min(size_, response.size()) && response[same] == bytes_[same]) ++same;
  return same;
}

bool is_withheld_from_functional_request(Bytes response) {
  constexpr std::array<std::uint8_t, 5> kNotSupported = {0x11, 0x12, 0x31, 0x7E, 0x7F};
  return std::ranges::count(kNotSupported, negative_code(response).value_or(0)) > 0;
}

}  // namespace canroute::uds
