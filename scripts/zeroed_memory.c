// A Vulkan driver for scripts/test-windows. It is the one that it is linked with, except that small
// allocations come zeroed. D3D12 promises zeroed memory, and wine does not keep that promise.
//
// wgpu clears buffers by copying from one small buffer that it never writes. Large allocations are
// left as they come, so a test still fails if a buffer is never cleared.

#define _GNU_SOURCE
#include <dlfcn.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define SMALL (1 << 20)

static PFN_vkGetDeviceProcAddr device_function;

#define CALL(name, device, ...) ((PFN_##name)device_function(device, #name))(device, __VA_ARGS__)

static VkResult allocate_zeroed(VkDevice device, const VkMemoryAllocateInfo *request,
                                const VkAllocationCallbacks *callbacks, VkDeviceMemory *memory) {
    VkResult result = CALL(vkAllocateMemory, device, request, callbacks, memory);
    if (result != VK_SUCCESS || request->allocationSize > SMALL) return result;
    void *bytes;
    result = CALL(vkMapMemory, device, *memory, 0, VK_WHOLE_SIZE, 0, &bytes);
    if (result != VK_SUCCESS) return result;
    memset(bytes, 0, request->allocationSize);
    CALL(vkUnmapMemory, device, *memory);
    return result;
}

static PFN_vkVoidFunction wrapped_device_function(VkDevice device, const char *name) {
    if (strcmp(name, "vkAllocateMemory") == 0) return (PFN_vkVoidFunction)allocate_zeroed;
    if (strcmp(name, "vkGetDeviceProcAddr") == 0) return (PFN_vkVoidFunction)wrapped_device_function;
    return device_function(device, name);
}

// The loader finds the driver's other entry points in the library that this one is linked with.
PFN_vkVoidFunction vk_icdGetInstanceProcAddr(VkInstance instance, const char *name) {
    PFN_vkGetInstanceProcAddr instance_function = dlsym(RTLD_NEXT, __func__);
    PFN_vkVoidFunction found = instance_function(instance, name);
    if (found == NULL || strcmp(name, "vkGetDeviceProcAddr") != 0) return found;
    device_function = (PFN_vkGetDeviceProcAddr)found;
    return (PFN_vkVoidFunction)wrapped_device_function;
}
