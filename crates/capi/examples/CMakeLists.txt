cmake_minimum_required(VERSION 3.16)
project(rbskm_examples LANGUAGES C CXX Fortran)

find_package(rbskm 0.1 REQUIRED)

add_executable(sparse sparse.c)
target_link_libraries(sparse PRIVATE rbskm::static m)

add_executable(fourier fourier.cpp)
target_link_libraries(fourier PRIVATE rbskm::rbskm)

add_executable(mixture mixture.f90)
target_link_libraries(mixture PRIVATE rbskm::fortran)
